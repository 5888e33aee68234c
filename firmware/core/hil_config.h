/* What the core reserves. Edit these, or define them on the compiler's command line. */
#ifndef HIL_CONFIG_H
#define HIL_CONFIG_H

#ifdef __AVR__
#include <avr/pgmspace.h>
#define HIL_FOR_SIZE(small, large) (small)
#define HIL_TABLE_BYTE(address) pgm_read_byte(address)
#define HIL_TABLE_WORD(address) pgm_read_dword(address)
#define HIL_CONSTANT PROGMEM
#define HIL_CONSTANT_WORD(address) pgm_read_dword(address)
/* Saving registers is a large part of a tick, so the hot paths say where calls are to be made. */
#define HIL_APART __attribute__((noinline))
#define HIL_INLINE inline __attribute__((always_inline))
#else
#define HIL_FOR_SIZE(small, large) (large)
#define HIL_TABLE_BYTE(address) (*(address))
#define HIL_TABLE_WORD(address) hil_get_u32(address)
#define HIL_CONSTANT
#define HIL_CONSTANT_WORD(address) (*(address))
#define HIL_APART
#define HIL_INLINE inline
#endif

/* A hook's default, which gives way to the port's own. Where it stays, it is optimised away. */
#ifdef __GNUC__
#define HIL_DEFAULT __attribute__((weak))
#else
#define HIL_DEFAULT
#endif

/* Puts a variable where start-up does not clear it. Without that, resets go uncounted. */
#ifndef HIL_KEPT
#if defined(ARDUINO_ARCH_RP2040) && !defined(ARDUINO_ARCH_MBED)
#define HIL_KEPT __attribute__((section(".uninitialized_data")))
#elif defined(__AVR__) || defined(ARDUINO_ARCH_ESP32) || defined(ARDUINO_ARCH_RENESAS) || \
    defined(ARDUINO_ARCH_STM32)
#define HIL_KEPT __attribute__((section(".noinit")))
#else
#define HIL_KEPT
#endif
#endif

#ifndef HIL_MAX_STATES
#define HIL_MAX_STATES HIL_FOR_SIZE(4, 8)
#endif

#ifndef HIL_MAX_INPUTS
#define HIL_MAX_INPUTS HIL_FOR_SIZE(2, 4)
#endif

/* With HIL_MEMORY, an image takes one level for each earlier input and n for each earlier state. */
#ifndef HIL_MEMORY_LEVELS
#define HIL_MEMORY_LEVELS HIL_FOR_SIZE(3, 4 * HIL_MAX_STATES + 4)
#endif

/* With HIL_LAW, the numbers that a law keeps between ticks; at most 255. A single loop of
 * order m with a delay of d periods keeps about 6 + m + d. */
#ifndef HIL_LAW_SIGNALS
#define HIL_LAW_SIGNALS HIL_FOR_SIZE(48, 255)
#endif

/* The bytes that the port must be able to hold between two calls of hil_poll; 32 to 255. */
#ifndef HIL_WINDOW
#ifdef ARDUINO
#define HIL_WINDOW 63
#else
#define HIL_WINDOW HIL_FOR_SIZE(63, 255)
#endif
#endif

/* The longest payload of a reply; at most 243. */
#ifndef HIL_REPLY_BYTES
#define HIL_REPLY_BYTES HIL_FOR_SIZE(126, 243)
#endif

/* Room for the latest ticks, which take 5 + 4 (n + p) bytes each, or 1 + 4 (n + 2p) in a shield. */
#ifndef HIL_TRACE_BYTES
#define HIL_TRACE_BYTES HIL_FOR_SIZE(143, 4096)
#endif

/* The link is left alone for this long before a measurement is due. It must cover one request. */
#ifndef HIL_GUARD_US
#ifdef ARDUINO
#define HIL_GUARD_US 2000
#else
#define HIL_GUARD_US HIL_FOR_SIZE(2000, 200)
#endif
#endif

#if HIL_WINDOW < 32 || HIL_WINDOW > 255 || HIL_REPLY_BYTES > 243
#error "A frame must stay under 256 bytes: check HIL_WINDOW and HIL_REPLY_BYTES."
#endif
#if HIL_LAW_SIGNALS < 1 || HIL_LAW_SIGNALS > 255
#error "HIL_LAW_SIGNALS must be from 1 to 255."
#endif
#if HIL_MEMORY_LEVELS < 2
#error "HIL_MEMORY_LEVELS must be at least 2. To do without memory, leave HIL_MEMORY out of the rig."
#endif
#if HIL_REPLY_BYTES < HIL_WINDOW - 12 || HIL_TRACE_BYTES < 5 + 4 * (HIL_MAX_STATES + HIL_MAX_INPUTS)
#error "HIL_REPLY_BYTES must hold a batch's results, and HIL_TRACE_BYTES one tick."
#endif

#endif
