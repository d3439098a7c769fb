#include "plugins/hdf5/caller.hpp"

#include <dlfcn.h>
#ifdef __GLIBC__
#include <link.h>
#endif

#include <cstring>
#include <fstream>
#include <map>
#include <mutex>

#include "pintuck/chunks.hpp"

namespace pintuck::plugins {
namespace {

using Functions = std::map<std::string, void*>;

#ifdef __GLIBC__

template <class Item>
std::vector<Item> items_at(std::ifstream& file, std::size_t offset, std::size_t bytes) {
  std::vector<Item> items(bytes / sizeof(Item));
  file.seekg(static_cast<std::streamoff>(offset));
  file.read(reinterpret_cast<char*>(items.data()),
            static_cast<std::streamsize>(items.size() * sizeof(Item)));
  return file ? items : std::vector<Item>();
}

/// A program exports none of HDF5's functions, but its file lists them unless it is stripped.
Functions listed_functions(void* address) {
  Dl_info info{};
  link_map* object = nullptr;
  if (dladdr1(address, &info, reinterpret_cast<void**>(&object), RTLD_DL_LINKMAP) == 0) return {};
  std::ifstream file(object->l_name[0] != '\0' ? object->l_name : "/proc/self/exe",
                     std::ios::binary);
  const auto header = items_at<ElfW(Ehdr)>(file, 0, sizeof(ElfW(Ehdr)));
  // The file may have been replaced, or be a loader's.
  if (header.empty() || std::memcmp(header.data(), info.dli_fbase, sizeof header[0]) != 0)
    return {};
  const auto sections =
      items_at<ElfW(Shdr)>(file, header[0].e_shoff, header[0].e_shnum * sizeof(ElfW(Shdr)));
  Functions functions;
  for (const auto& section : sections) {
    if (section.sh_type != SHT_SYMTAB) continue;
    const auto& of_names = sections.at(section.sh_link);
    std::vector<char> names = items_at<char>(file, of_names.sh_offset, of_names.sh_size);
    names.push_back('\0');
    for (const auto& symbol : items_at<ElfW(Sym)>(file, section.sh_offset, section.sh_size)) {
      const char* name = &names.at(symbol.st_name);
      if (symbol.st_shndx != SHN_UNDEF && std::strncmp(name, "H5", 2) == 0)
        // NOLINTNEXTLINE(performance-no-int-to-ptr)
        functions[name] = reinterpret_cast<void*>(object->l_addr + symbol.st_value);
    }
  }
  return functions;
}

#else

Functions listed_functions(void* /*address*/) { return {}; }

#endif

}  // namespace

Caller::Caller(void* address) : address_(address) {
  Dl_info found{};
  if (dladdr(address, &found) == 0) return;
  start_ = found.dli_fbase;
  library_ = dlopen(found.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
}

Caller::~Caller() {
  if (library_ != nullptr) dlclose(library_);
}

void* Caller::address_of(const char* name) const {
  void* const exported = dlsym(library_ != nullptr ? library_ : RTLD_DEFAULT, name);
  if (Dl_info owner{};
      exported != nullptr && dladdr(exported, &owner) != 0 && owner.dli_fbase == start_)
    return exported;
  static std::mutex mutex;
  static auto& by_start = *new std::map<void*, Functions>;
  const std::lock_guard lock(mutex);
  Functions& functions = by_start[start_];
  if (functions.empty()) functions = listed_functions(address_);
  if (functions.count(name) == 0)
    throw Error(std::string("this program hides HDF5's ") + name +
                ", so it cannot write with the filter; link HDF5 as a shared library (h5cc "
                "-shlib), or link with -rdynamic, or do not strip the program");
  return functions.at(name);
}

}  // namespace pintuck::plugins
