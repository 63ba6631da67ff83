// The header compiles as C++, and its functions link without name mangling.

#include <nearbit.h>

#include <memory>

int main() {
    nearbit_index *raw = nullptr;
    if (nearbit_index_new(64, &raw) != NEARBIT_OK) return 1;
    std::unique_ptr<nearbit_index, decltype(&nearbit_index_free)> index(raw, nearbit_index_free);
    return nearbit_index_bits(index.get()) == 64 ? 0 : 1;
}
