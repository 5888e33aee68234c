// One power-up of a mock board, in simulated time. The host's bytes come on standard input, and the
// replies leave on standard output. Why it ended goes to standard error. The environment has:
//
//   FLASH       the file that holds the flash      MS         how long the power stays on
//   CUT         the write to flash that it cuts    WORN       writes to flash do nothing
//   CLOCK       micros() at power-up               HANG_MS    when the sketch hangs
//   BACK_MS     when micros() steps back by 1 ms   GLITCH     that step lasts for one reading
//   DEAF_MS     when the host stops reading        ASK_MS     when the last frame is sent
//   COUNTS      the shaft's counts a second        SPIKE_US   of spikes on both lines, every 97 µs
//   BITTEN      the watchdog caused this start
//   UPLOADED    and an upload followed
//   IN_HANDLER  the step shows only in interrupts, for 1 ms
#include <stdio.h>
#include <stdlib.h>

#include "Arduino.h"

static const int64_t NEVER = 1LL << 40;

static int64_t option(const char *name, int64_t otherwise = 0)
{
    return getenv(name) ? atoll(getenv(name)) : otherwise;
}

static const int64_t END = 1000 * option("MS"), BACK = 1000 * option("BACK_MS", NEVER);
static const int64_t DEAF = 1000 * option("DEAF_MS", NEVER), ASK = 1000 * option("ASK_MS");
static const int64_t COUNTS = option("COUNTS"), SPIKE = option("SPIKE_US"), CLOCK = option("CLOCK");
static const bool GLITCH = option("GLITCH"), IN_HANDLER = option("IN_HANDLER");
static const bool WORN = option("WORN");

static int64_t now, fedAt, watchFor = NEVER, writes;
static int duty, queued, lines, pinA = -1;
static bool masked, pending, inHandler;
static void (*onEdge)();

// On a Pico the sketch ends at the start of this, and the file system begins at its end.
uint8_t mockFlash[8192];
asm(".globl __flash_binary_end, _FS_start \n __flash_binary_end = mockFlash \n"
    "_FS_start = mockFlash + 8192");

static void end(const char *why)
{
    FILE *file = fopen(getenv("FLASH"), "wb");
    fwrite(mockFlash, 1, sizeof mockFlash, file);
    fclose(file);
    fprintf(stderr, "%s %ld %d %ld", why, (long)(now / 1000), duty, (long)writes);
    exit(0);
}

static void pass(int64_t us)
{
    for (int64_t until = now + us; now < until;) {
        now = COUNTS ? now + 1 : until;
        int64_t count = now * COUNTS / 1000000;
        int shown = now % 97 < SPIKE ? now / 97 % 2 * 3 : ((count + 1) >> 1 & 1) | (count & 2);
        pending |= shown != lines;
        lines = shown;
        if (pending && onEdge && !masked) {
            pending = false;
            masked = inHandler = true;
            onEdge();
            masked = inHandler = false;
        }
    }
#ifdef ARDUINO_ARCH_SAMD
    if (WDT->CLEAR.reg == WDT_CLEAR_CLEAR_KEY || !WDT->CTRL.reg)
        fedAt = now;
    WDT->CLEAR.reg = 0;
    watchFor = 1000 * (8 << WDT->CONFIG.reg);
#endif
    if (now - fedAt > watchFor)
        end("watchdog");
    if (now >= END)
        end("off");
}

uint32_t micros()
{
    static bool glitched;
    pass(masked ? 1 : 5);
    bool behind = now >= BACK && !glitched;
    glitched |= behind && GLITCH;
    if (IN_HANDLER)
        behind = inHandler && BACK <= now && now < BACK + 1000;
    return CLOCK + now - 1000 * behind;
}

uint32_t millis() { return now / 1000; }
void delay(uint32_t ms) { pass(1000 * ms); }
void delayMicroseconds(uint32_t us) { pass(us); }
void interrupts() { masked = false; }
void noInterrupts() { masked = true; }
void attachInterrupt(int, void (*handler)(), int) { onEdge = handler; }
void digitalWrite(int, int) {}
void analogWrite(int, int value) { duty = value; }
int digitalRead(int pin) { return lines >> (pin != pinA) & 1; }

void pinMode(int pin, int mode)
{
    if (mode == INPUT_PULLUP && pinA < 0)
        pinA = pin;
}

Stream Serial;
static uint8_t inbox[1 << 16];
static int received, taken, lastFrame;

int Stream::read()
{
    return taken < (now < ASK ? lastFrame : received) ? inbox[taken++] : -1;
}

void Stream::print(const char *) { end("refused"); }

// A SAMD always reports room, and has room for one write. An Uno R4 WiFi never reports any.
int Stream::availableForWrite()
{
#if defined(ARDUINO_ARCH_SAMD)
    return 63;
#elif defined(ARDUINO_UNOR4_WIFI)
    return 0;
#else
    return 64 - queued;
#endif
}

size_t Stream::write(uint8_t byte)
{
    if (now < DEAF)
        return putchar(byte) == byte;
#ifdef ARDUINO_ARCH_SAMD
    USB->DEVICE.DeviceEndpoint[3].EPCFG.bit.EPTYPE1 = 3;
    USB->DEVICE.DeviceEndpoint[3].EPSTATUS.bit.BK1RDY = 1;
    queued = queued ? 64 : 63;
#endif
    if (queued++ >= 64)
        end("blocked");
    return 1;
}

// Erasing sets bits, and programming only clears them. A cut leaves either half done.
static inline void change(uint32_t at, const uint8_t *bytes, size_t size, int64_t us)
{
    bool cut = writes++ == option("CUT", -1);
    for (size_t i = 0; i < size && !WORN; i++) {
        uint8_t done = cut && i % 16 > 11 ? rand() : 0xFF, &cell = mockFlash[at + i];
        cell = bytes ? cell & (bytes[i] | ~done) : cell | done;
    }
    if (cut)
        end("cut");
    pass(us);
}

static inline void watch(int64_t us)
{
    watchFor = us;
    fedAt = now;
}

#if defined(ARDUINO_ARCH_RP2040)
Rp2040 rp2040;
void Rp2040::wdt_begin(uint32_t ms) { watch(1000 * ms); }
void Rp2040::wdt_reset() { fedAt = now; }
bool watchdog_enable_caused_reboot() { return option("BITTEN"); }
void busy_wait_us_32(uint32_t us) { pass(us); }

void flash_range_erase(uint32_t at, size_t size)
{
    if (!masked || at % 4096 || size % 4096)
        end("crashed");
    change(at, nullptr, size, 400000);
}

void flash_range_program(uint32_t at, const uint8_t *bytes, size_t size)
{
    if (!masked || at % 256 || size % 256)
        end("crashed");
    change(at, bytes, size, 48000);
}

#elif defined(ARDUINO_ARCH_ESP32)
static bool unlocked;
static int64_t stageUs;
esp_reset_reason_t esp_reset_reason() { return option("BITTEN") ? ESP_RST_WDT : ESP_RST_POWERON; }
void wdt_hal_write_protect_enable(wdt_hal_context_t *) { unlocked = false; }
void wdt_hal_write_protect_disable(wdt_hal_context_t *) { unlocked = true; }
void wdt_hal_init(wdt_hal_context_t *, int, uint32_t, bool) { watchFor = stageUs = NEVER; }
void wdt_hal_enable(wdt_hal_context_t *) { watch(unlocked ? stageUs : NEVER); }
void wdt_hal_feed(wdt_hal_context_t *) { fedAt = unlocked ? now : fedAt; }

void wdt_hal_config_stage(wdt_hal_context_t *, int, uint32_t ticks, int)
{
    if (unlocked)
        stageUs = 1000000LL * ticks / rtc_clk_slow_freq_get_hz();
}

bool Preferences::isKey(const char *) { return true; }

size_t Preferences::getBytes(const char *key, void *bytes, size_t size)
{
    memcpy(bytes, mockFlash + 1024 * atoi(key), size);
    return size;
}

// An entry is replaced whole or not at all. Now and then that takes the erasing of a sector.
size_t Preferences::putBytes(const char *key, const void *bytes, size_t size)
{
    change(0, nullptr, 0, writes % 4 ? 5000 : 400000);
    if (WORN)
        return 0;
    memcpy(mockFlash + 1024 * atoi(key), bytes, size);
    return size;
}

#elif defined(ARDUINO_ARCH_RENESAS)
Watchdog WDT;
static System registers = {{option("BITTEN") != 0, option("UPLOADED") != 0}};
System *R_SYSTEM = &registers;
void Watchdog::begin(uint32_t ms) { watch(watchFor == NEVER ? 1000 * ms : watchFor); }
void Watchdog::refresh() { fedAt = now; }

DataFlashBlockDevice &DataFlashBlockDevice::getInstance()
{
    static DataFlashBlockDevice device;
    return device;
}

int DataFlashBlockDevice::read(void *bytes, uint32_t at, uint32_t size)
{
    memcpy(bytes, mockFlash + at, size);
    return 0;
}

// Whatever the size, the core erases only the block at that address.
int DataFlashBlockDevice::erase(uint32_t at, uint32_t)
{
    change(at / 1024 * 1024, nullptr, 1024, 20000);
    return 0;
}

int DataFlashBlockDevice::program(const void *bytes, uint32_t at, uint32_t size)
{
    change(at, (const uint8_t *)bytes, size, 200 * size);
    return 0;
}

#elif defined(ARDUINO_ARCH_STM32)
Watchdog IWatchdog;
void Watchdog::begin(uint32_t us) { watch(us); }
void Watchdog::reload() { fedAt = now; }
bool Watchdog::isReset(bool) { return option("BITTEN"); }

#elif defined(ARDUINO_ARCH_SAMD)
Peripherals samd;
#endif

// The tests call this from the sketch's loop().
void mockHang()
{
    static const int64_t HANG = 1000 * option("HANG_MS", NEVER);
    while (now >= HANG)
        pass(100);
}

int main()
{
    memset(mockFlash, 0xFF, sizeof mockFlash);
    if (FILE *file = fopen(getenv("FLASH"), "rb"))
        (void)!fread(mockFlash, 1, sizeof mockFlash, file);
    received = fread(inbox, 1, sizeof inbox, stdin);
    for (lastFrame = received - 2; lastFrame > 0 && inbox[lastFrame];)
        lastFrame--;
#ifdef ARDUINO_ARCH_SAMD
    PM->RCAUSE.reg = option("BITTEN") ? PM_RCAUSE_WDT : 0;
#endif
    setup();
    for (int64_t sleptAt = 0;;) {
        if (CONFIG_FREERTOS_UNICORE && now - sleptAt > 2000000) {
            sleptAt = now;
            delay(5);
        }
        loop();
    }
}
