#include "lib/malloc/new_runtime.h"

#include <link.h>

#include <cstdint>
#include <cstring>

namespace tier::internal {

// The loader fills these from the modules that the process starts with. They also make the linker
// export these names from a program whose runtime is static.
#define DECLARE_WEAK(part, symbol) \
  extern char part##AtStart[] __asm__(symbol) __attribute__((weak, visibility("default")));
TIER_RUNTIME_PARTS(DECLARE_WEAK)

namespace {

#define ENTRY(part, symbol) {symbol, part##AtStart},
const struct {
  const char *name;
  void *at_start;
} kParts[] = {TIER_RUNTIME_PARTS(ENTRY)};

// A runtime that came with a plugin is found in the modules' own tables. dlsym would not see a
// private one, and it allocates, and clears dlerror.
class Module {
 public:
  explicit Module(const dl_phdr_info &info) : base_(info.dlpi_addr) {
    for (const ElfW(Phdr) *p = info.dlpi_phdr; p != info.dlpi_phdr + info.dlpi_phnum; p++) {
      if (p->p_type == PT_DYNAMIC) dynamic_ = reinterpret_cast<ElfW(Dyn) *>(base_ + p->p_vaddr);
    }
  }

  void *find(const char *name) const {
    if (const auto *table = entry<uint32_t>(DT_GNU_HASH)) return find_by_hash(table, name);
    const auto *table = entry<uint32_t>(DT_HASH);  // its second word counts the symbols
    for (uint32_t i = 0; table && i < table[1]; i++) {
      if (void *found = if_named(i, name)) return found;
    }
    return nullptr;
  }

 private:
  // glibc relocates most modules' entries in place, and musl does not.
  template <class Type>
  const Type *entry(ElfW(Sxword) tag) const {
    for (const ElfW(Dyn) *d = dynamic_; d && d->d_tag != DT_NULL; d++) {
      if (d->d_tag != tag) continue;
      return reinterpret_cast<const Type *>(d->d_un.d_ptr + (d->d_un.d_ptr < base_ ? base_ : 0));
    }
    return nullptr;
  }

  void *if_named(uint32_t index, const char *name) const {
    const auto *symbols = entry<ElfW(Sym)>(DT_SYMTAB);
    const auto *names = entry<char>(DT_STRTAB);
    if (!symbols || !names || symbols[index].st_shndx == SHN_UNDEF) return nullptr;
    if (std::strcmp(names + symbols[index].st_name, name) != 0) return nullptr;
    return reinterpret_cast<void *>(base_ + symbols[index].st_value);
  }

  // The table is four counts, a Bloom filter, the buckets, and a word for each symbol from `first`
  // on, whose low bit ends a bucket.
  void *find_by_hash(const uint32_t *table, const char *name) const {
    uint32_t bucket_count = table[0], first = table[1], filter_words = table[2];
    if (bucket_count == 0) return nullptr;
    const uint32_t *buckets = table + 4 + filter_words * (sizeof base_ / sizeof *table);
    uint32_t hash = 5381;
    for (const char *c = name; *c; c++) hash = hash * 33 + static_cast<unsigned char>(*c);
    for (uint32_t i = buckets[hash % bucket_count]; i != 0; i++) {
      if (void *found = if_named(i, name)) return found;
      if (buckets[bucket_count + i - first] & 1) break;
    }
    return nullptr;
  }

  ElfW(Addr) base_;
  const ElfW(Dyn) *dynamic_ = nullptr;
};

struct Search {
  const char *name;
  int skip;
  void *found;
};

int search_module(dl_phdr_info *info, size_t, void *context) {
  auto *search = static_cast<Search *>(context);
  void *found = Module(*info).find(search->name);
  if (found && search->skip-- == 0) search->found = found;
  return search->found != nullptr;
}

}  // namespace

void *find_in_runtime(RuntimePart part, int skip) {
  if (void *at_start = kParts[part].at_start) return skip == 0 ? at_start : nullptr;
  Search search = {kParts[part].name, skip, nullptr};
  dl_iterate_phdr(search_module, &search);
  return search.found;
}

}  // namespace tier::internal
