-- The bundled Lua workload: trees, strings, closures and growing tables. Its output is the same on
-- every run.

local function tree(depth)
  if depth == 0 then return {} end
  return { tree(depth - 1), tree(depth - 1) }
end

local function count(node)
  return node[1] and 1 + count(node[1]) + count(node[2]) or 1
end

local function trees()
  local kept, total = tree(11), 0
  for _ = 1, 40 do total = total + count(tree(8)) end
  return total + count(kept)
end

local function words()
  local lines = {}
  for i = 1, 2000 do
    lines[i] = string.format("item%d weighs %d and is %s", i % 257, i * 31 % 1009, ("x"):rep(i % 60))
  end
  local seen, sorted = {}, {}
  for word in table.concat(lines, "\n"):gmatch("%w+") do
    if not seen[word] then sorted[#sorted + 1] = word end
    seen[word] = (seen[word] or 0) + 1
  end
  table.sort(sorted)
  return #sorted, sorted[#sorted // 2], seen.weighs
end

local function closures()
  local total = 0
  for i = 1, 15000 do
    local point = { x = i, y = i % 7 }
    local function area() return point.x * point.y end
    total = total + area()
  end
  return total
end

local function arrays()
  local total = 0
  for length = 1, 300 do
    local array = {}
    for i = 1, length do array[i] = i end
    total = total + #array
  end
  return total
end

print("trees", trees())
print("words", words())
print("closures", closures())
io.write("arrays\t", arrays(), "\n")
