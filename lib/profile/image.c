#include "lib/profile/image.h"

#include <fcntl.h>

#include "lib/base/chars.h"
#include "lib/base/kernel.h"

static bool read_at(const tier_image *image, uint64_t offset, void *to, size_t size) {
  return TIER_SYSCALL(SYS_pread64, image->fd, to, size, image->base + offset) == (long)size;
}

static bool read_segment(const tier_image *image, size_t index, Elf64_Phdr *to) {
  return index < image->header.e_phnum &&
         read_at(image, image->header.e_phoff + index * sizeof *to, to, sizeof *to);
}

static bool read_section(const tier_image *image, size_t index, Elf64_Shdr *to) {
  return index < image->header.e_shnum &&
         read_at(image, image->header.e_shoff + index * sizeof *to, to, sizeof *to);
}

bool tier_image_open(tier_image *image, const char *path, uint64_t base) {
  image->fd = TIER_SYSCALL(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  image->base = base;
  if (image->fd < 0) return false;
  bool is_elf = read_at(image, 0, &image->header, sizeof image->header) &&
                tier_chars_after((const char *)image->header.e_ident, ELFMAG) &&
                image->header.e_ident[EI_CLASS] == ELFCLASS64;
  if (!is_elf) tier_image_close(image);
  return is_elf;
}

void tier_image_close(tier_image *image) { TIER_SYSCALL(SYS_close, image->fd); }

static void find_build_id(const tier_image *image, const Elf64_Phdr *notes, char *id) {
  size_t unit = notes->p_align == 8 ? 8 : 4;
  struct {
    Elf64_Nhdr header;
    char name[4];
  } note = {{0, 0, 0}, ""};
  for (uint64_t at = notes->p_offset; at < notes->p_offset + notes->p_filesz;) {
    if (!read_at(image, at, &note, sizeof note)) return;
    at += tier_round_up(sizeof note.header + note.header.n_namesz, unit);
    size_t size = note.header.n_descsz;
    uint8_t bytes[TIER_BUILD_ID_SIZE / 2] = {0};
    if (note.header.n_type == NT_GNU_BUILD_ID && tier_chars_equal(note.name, "GNU") &&
        size <= sizeof bytes && read_at(image, at, bytes, size)) {
      for (size_t i = 0; i < 2 * size; i++) {
        id[i] = "0123456789abcdef"[i % 2 ? bytes[i / 2] % 16 : bytes[i / 2] / 16];
      }
      id[2 * size] = '\0';
    }
    at += tier_round_up(size, unit);
  }
}

void tier_image_build_id(const tier_image *image, char id[TIER_BUILD_ID_SIZE]) {
  Elf64_Phdr segment = {0};
  for (size_t i = 0; read_segment(image, i, &segment); i++) {
    if (segment.p_type == PT_NOTE) find_build_id(image, &segment, id);
  }
}

static bool find_code(const tier_image *image, uint64_t start, uint64_t end, Elf64_Phdr *segment) {
  for (size_t i = 0; read_segment(image, i, segment); i++) {
    if (segment->p_type == PT_LOAD && (segment->p_flags & PF_X) && segment->p_offset < end &&
        start < segment->p_offset + segment->p_filesz) {
      return true;
    }
  }
  return false;
}

static bool find_section(const tier_image *image, uint32_t type, Elf64_Shdr *section) {
  for (size_t i = 0; read_section(image, i, section); i++) {
    if (section->sh_type == type) return true;
  }
  return false;
}

/* The GNU hash table does not say how many symbols there are, but its last chain ends with them. */
static size_t count_hashed(const tier_image *image, uint64_t at) {
  struct {
    uint32_t buckets, first, filter_words, shift;
  } header = {0, 0, 0, 0};
  if (!read_at(image, at, &header, sizeof header)) return 0;
  at += sizeof header + header.filter_words * sizeof(uint64_t);
  size_t last = 0;
  uint32_t word = 0;
  for (uint32_t i = 0; i < header.buckets; i++, at += sizeof word) {
    if (!read_at(image, at, &word, sizeof word)) return 0;
    last = tier_max(last, word);
  }
  if (last < header.first) return 0;
  for (; read_at(image, at + (last - header.first) * sizeof word, &word, sizeof word); last++) {
    if (word & 1) return last + 1;
  }
  return 0;
}

/* Sections are not loaded, but the dynamic segment leads to the exported symbols. */
static bool find_loaded_symbols(const tier_image *image, Elf64_Shdr *table, Elf64_Shdr *names) {
  Elf64_Phdr segment = {0};
  Elf64_Phdr dynamic = {0};
  uint64_t origin = 0; /* the address at which the header was linked */
  for (size_t i = 0; read_segment(image, i, &segment); i++) {
    if (segment.p_type == PT_LOAD && segment.p_offset == 0) origin = segment.p_vaddr;
    if (segment.p_type == PT_DYNAMIC) dynamic = segment;
  }
  table->sh_offset = table->sh_size = names->sh_offset = names->sh_size = 0;
  Elf64_Dyn entry = {0};
  for (uint64_t at = 0; at < dynamic.p_memsz; at += sizeof entry) {
    if (!read_at(image, dynamic.p_vaddr - origin + at, &entry, sizeof entry) || !entry.d_tag) break;
    /* glibc relocates these addresses, and musl does not. */
    uint64_t place = entry.d_un.d_ptr - (entry.d_un.d_ptr >= image->base ? image->base : origin);
    uint32_t count = 0;
    if (entry.d_tag == DT_SYMTAB) table->sh_offset = place;
    if (entry.d_tag == DT_STRTAB) names->sh_offset = place;
    if (entry.d_tag == DT_STRSZ) names->sh_size = entry.d_un.d_val;
    if (entry.d_tag == DT_GNU_HASH) count = (uint32_t)count_hashed(image, place);
    if (entry.d_tag == DT_HASH) read_at(image, place + sizeof count, &count, sizeof count);
    if (count) table->sh_size = count * sizeof(Elf64_Sym);
  }
  return table->sh_offset && names->sh_offset;
}

static bool find_symbols(const tier_image *image, Elf64_Shdr *table, Elf64_Shdr *names) {
  if (image->base) return find_loaded_symbols(image, table, names);
  return (find_section(image, SHT_SYMTAB, table) || find_section(image, SHT_DYNSYM, table)) &&
         read_section(image, table->sh_link, names);
}

void tier_functions_start(tier_functions *functions, const tier_image *image, uint64_t start,
                          uint64_t end) {
  Elf64_Phdr code = {0};
  Elf64_Shdr *table = &functions->table;
  bool found = find_code(image, start, end, &code) && find_symbols(image, table, &functions->names);
  if (!found) table->sh_size = 0;
  functions->image = image;
  functions->shift = code.p_offset - code.p_vaddr;
  functions->next = 0;
}

enum { BATCH = sizeof((tier_functions *)0)->symbols / sizeof(Elf64_Sym) };

bool tier_functions_next(tier_functions *functions, uint64_t *offset, uint64_t *size) {
  size_t count = functions->table.sh_size / sizeof(Elf64_Sym);
  while (functions->next < count) {
    size_t i = functions->next++;
    if (i % BATCH == 0 &&
        !read_at(functions->image, functions->table.sh_offset + i * sizeof(Elf64_Sym),
                 functions->symbols, tier_min(BATCH, count - i) * sizeof(Elf64_Sym))) {
      return false;
    }
    const Elf64_Sym *symbol = &functions->symbols[i % BATCH];
    if (ELF64_ST_TYPE(symbol->st_info) != STT_FUNC || symbol->st_shndx == SHN_UNDEF) continue;
    *offset = symbol->st_value + functions->shift;
    *size = symbol->st_size;
    return true;
  }
  return false;
}

const char *tier_functions_name(tier_functions *functions) {
  size_t at = functions->symbols[(functions->next - 1) % BATCH].st_name;
  size_t size = at < functions->names.sh_size ? functions->names.sh_size - at : 0;
  size = tier_min(size, sizeof functions->name - 1);
  bool was_read = read_at(functions->image, functions->names.sh_offset + at, functions->name, size);
  functions->name[was_read ? size : 0] = '\0';
  return functions->name;
}
