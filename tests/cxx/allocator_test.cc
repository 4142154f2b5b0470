// <tieralloc/allocator.hpp>. It uses no test framework, so that compilers_check.sh can build it
// quickly with each compiler and standard.
#include <tieralloc/allocator.hpp>

#include <cstdint>
#include <cstdio>
#include <cstring>
#include <deque>
#include <forward_list>
#include <list>
#include <map>
#include <set>
#include <string>
#include <thread>
#include <unordered_map>
#include <vector>

#include "tests/support/require.h"

TIER_DECLARE(sgi, .classic = true, .single_client = true)
TIER_DEFINE(sgi)
TIER_DECLARE(strict, .checked = true, .limit = 4 << 20)
TIER_DEFINE(strict)

namespace {

template <class T, class A>
using For = typename std::allocator_traits<A>::template rebind_alloc<T>;

static_assert(std::is_same_v<For<char, tier::allocator<int>>, tier::allocator<char>>);
static_assert(std::is_empty_v<tier::single_client_allocator<int>>);
static_assert(tier::allocator<int>() == tier::allocator<char>());
static_assert(!(tier::allocator<void>() != tier::allocator<char>()));
static_assert(!std::is_convertible_v<tier::allocator<int>, tier::single_client_allocator<int>>);
static_assert(!std::is_constructible_v<tier::heap_allocator<int>, tier::heap>, "it would dangle");
static_assert(!std::is_copy_constructible_v<tier::heap>);

std::size_t InUse(tier_heap *heap) {
  tier_stats stats;
  tier_heap_stats(heap, &stats);
  return stats.in_use;
}

template <std::size_t Size, std::size_t Alignment>
struct alignas(Alignment) Bytes {
  char bytes[Size];
};

// Neighbours are filled to their reported ends, and freed with each of the two counts.
template <class T, class A>
void ReportsWhatItGives(const A &any) {
  For<T, A> allocator(any);
  std::size_t before = InUse(allocator.heap());
  auto empty = allocator.allocate_at_least(0);
  REQUIRE(empty.count == 0);
  allocator.deallocate(empty.ptr, 0);
  for (std::size_t n = 1; n * sizeof(T) < 900000; n = n * 4 + 1) {
    auto first = allocator.allocate_at_least(n);
    auto second = allocator.allocate_at_least(n);
    std::size_t real = tier_heap_real_size(allocator.heap(), n * sizeof(T)) / sizeof(T);
    bool as_asked = alignof(T) > 4096 || (alignof(T) > 64 && n * sizeof(T) > 32768);
    REQUIRE(first.count == (as_asked ? n : real) && second.count == first.count);
    std::size_t size = first.count * sizeof(T);
    REQUIRE(InUse(allocator.heap()) - before >= 2 * size);
    std::memset(first.ptr, 1, size);
    std::memset(second.ptr, 2, size);
    REQUIRE(first.ptr->bytes[0] == 1 && first.ptr[first.count - 1].bytes[sizeof(T) - 1] == 1);
    allocator.deallocate(first.ptr, n);
    allocator.deallocate(second.ptr, second.count);
    REQUIRE(InUse(allocator.heap()) == before);
  }
}

template <class A>
void AllocateAtLeastReportsWhatItGives(const A &allocator) {
  ReportsWhatItGives<Bytes<1, 1>>(allocator);
  ReportsWhatItGives<Bytes<24, 8>>(allocator);
  ReportsWhatItGives<Bytes<16, 16>>(allocator);
  ReportsWhatItGives<Bytes<192, 64>>(allocator);
  ReportsWhatItGives<Bytes<384, 128>>(allocator);
  ReportsWhatItGives<Bytes<4096, 4096>>(allocator);
  ReportsWhatItGives<Bytes<8192, 8192>>(allocator);
}

template <class Error, class Action>
bool Throws(Action action) {
  try {
    action();
  } catch (const std::exception &error) {
    return typeid(error) == typeid(Error);
  }
  return false;
}

template <std::size_t Alignment, class A>
void Aligns(A any) {
  struct alignas(Alignment) Wide {
    char bytes[Alignment];
  };
  For<Wide, A> allocator(any);
  Wide *blocks[6];
  for (std::size_t n = 0; n < std::size(blocks); n++) {
    Wide *volatile p = blocks[n] = allocator.allocate(n);
    REQUIRE(reinterpret_cast<std::uintptr_t>(p) % Alignment == 0);
    std::uninitialized_fill_n(p, n, Wide{});
  }
  for (std::size_t n = 0; n < std::size(blocks); n++) allocator.deallocate(blocks[n], n);
}

// What every allocator must do. `A` allocates longs from `heap`.
template <class A>
void IsAnAllocator(A allocator, tier_heap *heap) {
  const std::size_t before = InUse(heap);
  {
    std::list<long, A> list(1000, 7, allocator);
    auto shared = std::allocate_shared<long>(allocator, 42);
    REQUIRE(list.back() == 7 && *shared == 42 && InUse(heap) >= before + 1000 * 3 * sizeof(long));
  }
  Aligns<16>(allocator);
  Aligns<64>(allocator);
  Aligns<16384>(allocator);
  volatile std::size_t most = SIZE_MAX / sizeof(long);
  REQUIRE(Throws<std::bad_array_new_length>([&] { (void)allocator.allocate(most + 1); }));
  REQUIRE(Throws<std::bad_alloc>([&] { (void)allocator.allocate(most / 2); }));
  REQUIRE(InUse(heap) == before);
}

template <class A>
void ServesTheContainers(A a) {
  using Pairs = For<std::pair<const long, long>, A>;
  const std::size_t before = InUse(a.heap());
  {
    std::vector<long, A> vector(a);
    std::deque<long, A> deque(a);
    std::forward_list<long, A> list(a);
    std::set<long, std::less<>, A> set(a);
    std::map<long, long, std::less<>, Pairs> map(a);
    std::unordered_map<long, long, std::hash<long>, std::equal_to<>, Pairs> table(a);
    std::basic_string<char, std::char_traits<char>, For<char, A>> string(a);
    constexpr long kCount = 5000;
    for (long i = 0; i < kCount; i++) {
      vector.push_back(i), deque.push_back(i), list.push_front(i), set.insert(i);
      map[i] = table[i] = -i;
      string += static_cast<char>(i % 128);
    }
    for (long i = kCount - 1; i >= 0; i--, list.pop_front()) {
      REQUIRE(vector[i] == i && deque[i] == i && list.front() == i && set.erase(i) == 1);
      REQUIRE(map.at(i) == -i && table.at(i) == -i && string[i] == i % 128);
    }
  }
  REQUIRE(InUse(a.heap()) == before);
}

struct Tree {
  std::vector<Tree, tier::allocator<Tree>> children;  // Tree is incomplete here
  std::list<Tree, tier::heap_allocator<Tree>> more{tier_default_heap()};
};

void IncompleteTypesCrossThreads() {
  const std::size_t before = InUse(tier_default_heap());
  {
    Tree root;
    std::thread([&] { root.children.emplace_back().more.resize(100); }).join();
    REQUIRE(root.children[0].more.size() == 100 && InUse(tier_default_heap()) > before);
  }
  REQUIRE(InUse(tier_default_heap()) == before);
}

void TheHeapFollowsTheElements() {
  using Vector = std::vector<long, tier::heap_allocator<long>>;
  tier::heap one, two;
  Vector a(10, 1, one), b(20, 2, two);
  REQUIRE(a.get_allocator() == tier::heap_allocator<char>(one));
  REQUIRE(a.get_allocator() != b.get_allocator());
  REQUIRE(Vector(a).get_allocator() == a.get_allocator());
  a = b;
  REQUIRE(a == b && a.get_allocator().heap() == one.get());
  const long *elements = a.data();
  swap(a, b);
  REQUIRE(b.data() == elements && b.get_allocator().heap() == one.get());
  a = std::move(b);
  REQUIRE(a.data() == elements && a.get_allocator().heap() == one.get());
  REQUIRE(two.stats().in_use == 0);
}

void AHandleOwnsItsHeap() {
  static int ranges;
  tier_source source{};
  source.acquire = [](void *, std::size_t n, std::size_t alignment) {
    ranges++;
    return std::aligned_alloc(alignment, (n + alignment - 1) / alignment * alignment);
  };
  source.release = [](void *, void *p, std::size_t) { ranges--, std::free(p); };
  tier_policy policy{};
  policy.source = &source;
  {
    tier::heap first(policy);
    REQUIRE(tier_heap_alloc(first.get(), 10) && ranges > 0);
    tier::heap second(std::move(first));
    tier::heap adopted(second.release());
    REQUIRE(adopted && !second && ranges > 0);
    adopted = tier::heap(policy);
    REQUIRE(ranges == 0);
    tier_heap_free(adopted.get(), tier_heap_alloc(adopted.get(), 10), 10);
    REQUIRE(adopted.trim() > 0 && tier_heap_alloc(adopted.get(), 10) && ranges > 0);
  }
  REQUIRE(ranges == 0);
  policy.classic = policy.passthrough = true;
  REQUIRE(Throws<std::invalid_argument>([&] { tier::heap refused(policy); }));
}

void ALimitThrowsAndRecovers() {
  std::list<long, tier::declared_allocator<long, strict_instance>> list;
  REQUIRE(Throws<std::bad_alloc>([&] { list.resize(1 << 20); }));
  list.resize(1000);
  REQUIRE(list.size() == 1000);
}

void AResourceIsItsHeap() {
  tier::heap heap;
  tier::memory_resource resource(heap), same(heap.get()), process_wide;
  REQUIRE(resource == same && resource != process_wide);
  REQUIRE(resource != *std::pmr::new_delete_resource());
  REQUIRE(process_wide.heap() == tier_default_heap());
  std::pmr::vector<std::pmr::string> strings(&resource);
  strings.emplace_back(1000, 'x');
  REQUIRE(heap.stats().in_use > 1000);
  std::pmr::memory_resource *base = &resource;
  void *p = base->allocate(24, 256);
  REQUIRE(reinterpret_cast<std::uintptr_t>(p) % 256 == 0);
  base->deallocate(p, 24, 256);
  REQUIRE(Throws<std::bad_alloc>([&] { (void)base->allocate(SIZE_MAX / 4); }));
}

// It cannot be advanced, compared or read.
struct Unwalkable : std::iterator_traits<int *> {};

void ConstructionIsApartFromAllocation() {
  using Shared = std::shared_ptr<long>;
  Shared original = std::allocate_shared<long>(tier::allocator<long>(), 1);
  tier::allocator<Shared> allocator;
  Shared *room = allocator.allocate(3);
  for (int i = 0; i < 3; i++) REQUIRE(tier::construct(room + i, original) == room + i);
  REQUIRE(original.use_count() == 4);
  tier::destroy(room);
  REQUIRE(original.use_count() == 3);
  tier::destroy(room + 1, room + 3);
  REQUIRE(original.use_count() == 1);
  allocator.deallocate(room, 3);
  tier::destroy(Unwalkable{}, Unwalkable{});
}

namespace own {

struct Widget {
  int calls = 0;
};

template <class Allocator>
struct Panel : Widget {};

// Ours would be the better match for a Panel, if argument-dependent lookup found them.
void construct(Widget *widget, long) { widget->calls++; }
void destroy(Widget *widget) { widget->calls++; }
void destroy(Widget *first, Widget *) { first->calls++; }

void AProgramKeepsItsOwnFunctions() {
  Panel<tier::allocator<int>> panel;
  construct(&panel, 1);
  destroy(&panel);
  destroy(&panel, &panel + 1);
  REQUIRE(panel.calls == 3);
}

}  // namespace own

void EveryWayOfNamingOursCompiles() {
  int number = 0;
  void (*end)(int *) = &tier::destroy<int>;
  end(tier::construct<int>(&number, 1));
  {
    using tier::construct;
    using tier::destroy;
    REQUIRE(*construct(&number, 2) == 2);
    destroy<int *>(&number, &number + 1);
  }
  using namespace tier;
  REQUIRE(*construct(&number, 3) == 3);
}

}  // namespace

int main() try {
  IsAnAllocator(tier::allocator<long>(), tier_default_heap());
  IsAnAllocator(tier::single_client_allocator<long>(), tier_single_heap());
  IsAnAllocator(tier::declared_allocator<long, sgi_instance>(), sgi_heap());
  IsAnAllocator(tier::declared_allocator<long, strict_instance>(), strict_heap());
  ServesTheContainers(tier::allocator<long>());
  for (bool tier_policy::*flag : {&tier_policy::single_client, &tier_policy::classic,
                                  &tier_policy::checked, &tier_policy::passthrough}) {
    tier_policy policy{};
    policy.*flag = true;
    tier::heap heap(policy);
    IsAnAllocator(tier::heap_allocator<long>(heap), heap.get());
    ServesTheContainers(tier::heap_allocator<long>(heap));
  }
  IncompleteTypesCrossThreads();
  TheHeapFollowsTheElements();
  AHandleOwnsItsHeap();
  ALimitThrowsAndRecovers();
  AllocateAtLeastReportsWhatItGives(tier::allocator<char>());
  tier::heap made;
  AllocateAtLeastReportsWhatItGives(tier::heap_allocator<char>(made));
  AllocateAtLeastReportsWhatItGives(tier::declared_allocator<char, sgi_instance>());
  AResourceIsItsHeap();
  ConstructionIsApartFromAllocation();
  own::AProgramKeepsItsOwnFunctions();
  EveryWayOfNamingOursCompiles();
} catch (const std::exception &error) {
  std::fprintf(stderr, "unexpected exception: %s\n", error.what());
  return 1;
}
