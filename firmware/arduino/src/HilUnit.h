// The names by which hil knows a rig.
#ifndef HIL_UNIT_H
#define HIL_UNIT_H

#include <stddef.h>
#include <stdint.h>

// The start of a model's name. The emulated bench has its own, so that no real rig takes its
// samples or its controller.
#ifdef EMULATED_BENCH
#define HIL_MAKER "emulated"
#else
#define HIL_MAKER "arduino"
#endif

constexpr uint16_t hilDigest(uint16_t digest)
{
    return digest;
}

// A digest of a revision number and of the settings that shape the samples, each to 0.01.
template <class... Rest> constexpr uint16_t hilDigest(uint16_t digest, float setting, Rest... rest)
{
    return hilDigest(uint32_t(digest + uint32_t(int32_t(setting * 100))) * uint32_t(40503) % 65521,
                     rest...);
}

template <size_t size> struct HilText {
    char text[size];
};

namespace hil_unit {

constexpr char digit(uint16_t digest, uint8_t place)
{
    return "0123456789abcdef"[digest >> 4 * place & 15];
}

// A constant function can't loop in C++11, so this one gathers the name's letters as arguments.
template <size_t size, class... Letters>
constexpr HilText<size + 5> spell(const char (&)[size], uint16_t digest, HilText<size>,
                                  Letters... letters)
{
    return {{letters..., '-', digit(digest, 0), digit(digest, 1), digit(digest, 2),
             digit(digest, 3)}};
}

template <size_t size, size_t next, class... Letters>
constexpr HilText<size + 5> spell(const char (&name)[size], uint16_t digest, HilText<next>,
                                  Letters... letters)
{
    return spell(name, digest, HilText<next + 1>{}, letters..., name[next - 1]);
}

} // namespace hil_unit

// The `text` for hil_rig's serial: the unit's name, and then a digest, so that no sample is reused
// after a change of settings. It is made when compiling, and takes no code.
template <size_t size>
constexpr HilText<size + 5> hilUnit(const char (&name)[size], uint16_t digest)
{
    return hil_unit::spell(name, digest, HilText<1>{});
}

#endif
