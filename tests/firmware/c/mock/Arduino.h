// Our own small model of the Arduino cores: just what the library calls, for the family that the
// compiler's flags name. The tests make the cores' other headers, and leave them empty.
#pragma once
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { LOW, HIGH, INPUT, OUTPUT, INPUT_PULLUP, CHANGE };
#define TWO_PI 6.283185307179586
#define F(text) text
const uint8_t A0 = 26;

void setup(), loop();
void pinMode(int pin, int mode), digitalWrite(int pin, int level), analogWrite(int pin, int duty);
int digitalRead(int pin), analogRead(int pin);
void analogReadResolution(int bits);
inline int digitalPinToInterrupt(int pin) { return pin; }
void attachInterrupt(int number, void (*handler)(), int mode), interrupts(), noInterrupts();
uint32_t millis(), micros();
void delay(uint32_t ms), delayMicroseconds(uint32_t us);

extern struct Stream {
    void begin(unsigned long) {}
    void print(const char *text);
    int read(), availableForWrite();
    size_t write(uint8_t byte);
    uint32_t baud();
    bool dtr();
} Serial;

#if defined(__AVR__)
#include <avr/io.h>

#elif defined(ARDUINO_ARCH_RP2040)
#define NUM_BANK0_GPIOS 30
#define XIP_BASE ((uintptr_t)mockFlash)
extern uint8_t mockFlash[];
void flash_range_erase(uint32_t at, size_t size), busy_wait_us_32(uint32_t us);
void flash_range_program(uint32_t at, const uint8_t *bytes, size_t size);
bool watchdog_enable_caused_reboot();
extern struct Rp2040 {
    void wdt_begin(uint32_t ms), wdt_reset();
    void idleOtherCore() {}
    void resumeOtherCore() {}
} rp2040;

#elif defined(ARDUINO_ARCH_ESP32)
struct wdt_hal_context_t {};
enum { WDT_RWDT, WDT_STAGE0, WDT_STAGE_ACTION_RESET_SYSTEM };
enum esp_reset_reason_t { ESP_RST_POWERON, ESP_RST_WDT, ESP_RST_INT_WDT, ESP_RST_TASK_WDT };
esp_reset_reason_t esp_reset_reason();
inline uint32_t rtc_clk_slow_freq_get_hz() { return 150000; }
void wdt_hal_init(wdt_hal_context_t *, int which, uint32_t prescaler, bool interrupts);
void wdt_hal_config_stage(wdt_hal_context_t *, int stage, uint32_t ticks, int action);
void wdt_hal_enable(wdt_hal_context_t *), wdt_hal_feed(wdt_hal_context_t *);
void wdt_hal_write_protect_enable(wdt_hal_context_t *);
void wdt_hal_write_protect_disable(wdt_hal_context_t *);
struct Preferences {
    bool begin(const char *) { return true; }
    void end() {}
    bool isKey(const char *key);
    size_t getBytes(const char *key, void *bytes, size_t size);
    size_t putBytes(const char *key, const void *bytes, size_t size);
};

#elif defined(ARDUINO_ARCH_RENESAS)
#define FLASH_BLOCK_SIZE 1024
#define FLASH_TOTAL_SIZE 8192
extern struct Watchdog {
    void begin(uint32_t ms), refresh();
} WDT;
extern struct System {
    struct { bool WDTRF, SWRF; } RSTSR1_b;
} *R_SYSTEM;
struct DataFlashBlockDevice {
    static DataFlashBlockDevice &getInstance();
    int read(void *bytes, uint32_t at, uint32_t size), erase(uint32_t at, uint32_t size);
    int program(const void *bytes, uint32_t at, uint32_t size);
};

#elif defined(ARDUINO_ARCH_STM32)
extern struct Watchdog {
    void begin(uint32_t us), reload();
    bool isReset(bool clear);
} IWatchdog;

#elif defined(ARDUINO_ARCH_SAMD)
#define SERIAL_PORT_USBVIRTUAL Serial
#define GCLK_GENDIV_ID(id) (id)
#define GCLK_GENDIV_DIV(by) ((by) << 8)
#define GCLK_GENCTRL_ID(id) (id)
#define GCLK_CLKCTRL_GEN(id) ((id) << 8)
enum { GCLK_GENCTRL_SRC_OSCULP32K, GCLK_GENCTRL_GENEN, GCLK_CLKCTRL_ID_WDT, GCLK_CLKCTRL_CLKEN };
enum { WDT_CONFIG_PER_256 = 5, WDT_CTRL_ENABLE = 2, WDT_CLEAR_CLEAR_KEY = 0xA5 };
enum { PM_RCAUSE_WDT = 32 };
struct Register {
    uint32_t reg;
    struct { uint8_t SYNCBUSY, EPTYPE1, BK1RDY; } bit;
};
extern struct Peripherals {
    Register GENDIV, GENCTRL, CLKCTRL, STATUS, CONFIG, CTRL, CLEAR, RCAUSE;
    struct { struct { Register EPCFG, EPSTATUS; } DeviceEndpoint[8]; } DEVICE;
} samd;
#define GCLK (&samd)
#define WDT (&samd)
#define PM (&samd)
#define USB (&samd)
#endif
