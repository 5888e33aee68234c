// The ESP32 and its S and C series, with Espressif's core from version 2.
#include "HilFamily.h"

#ifdef ARDUINO_ARCH_ESP32
#include <Preferences.h>
#include <esp_system.h>
#include <esp_task_wdt.h>
#include <hal/wdt_hal.h>
#include <soc/rtc.h>

extern "C" {
#include "hil_motion.h"
}

// The task watchdog only restarts the processors, and leaves PWM running meanwhile. So this is the
// watchdog of the real-time clock, which resets the peripherals too.
static wdt_hal_context_t watchdog;
static uint32_t watchedMs;

// It runs on through the reset that starts an upload over the chip's own USB. The uploader needs
// time to switch it off, which it gets while nothing moves.
static uint32_t wantedMs()
{
    return hil_motion.mode == HIL_IDLE ? 3000 : hil_family::WATCHDOG_MS;
}

static void watchFor(uint32_t ms)
{
    uint32_t ticks = ms * rtc_clk_slow_freq_get_hz() / 1000;
    watchedMs = ms;
    wdt_hal_init(&watchdog, WDT_RWDT, 0, false);
    wdt_hal_write_protect_disable(&watchdog);
    wdt_hal_config_stage(&watchdog, WDT_STAGE0, ticks, WDT_STAGE_ACTION_RESET_SYSTEM);
    wdt_hal_enable(&watchdog);
    wdt_hal_write_protect_enable(&watchdog);
}

void hil_family::startWatchdog()
{
    watchFor(wantedMs());
}

void hil_family::feedWatchdog()
{
    if (watchedMs != wantedMs())
        startWatchdog();
    wdt_hal_write_protect_disable(&watchdog);
    wdt_hal_feed(&watchdog);
    wdt_hal_write_protect_enable(&watchdog);
}

bool hil_port_hung()
{
    esp_reset_reason_t reason = esp_reset_reason();
    return reason == ESP_RST_WDT || reason == ESP_RST_INT_WDT || reason == ESP_RST_TASK_WDT;
}

// Each page is one entry of the core's key-value store, which keeps the old entry until the new one
// is whole. The usual store has no room for two copies of all pages at once.
void hil_family::readPage(uint8_t page, uint8_t *bytes)
{
    const char key[] = {char('0' + page), 0};
    Preferences store;
    if (store.begin("hil") && store.isKey(key))
        store.getBytes(key, bytes, HIL_PAGE_SIZE);
    store.end();
}

// The store now and then erases a sector, which holds up interrupts for up to 0.45 s.
bool hil_family::writePage(uint8_t page, const uint8_t *bytes)
{
    const char key[] = {char('0' + page), 0};
    Preferences store;
    startWatchdog(); // Nothing moves, so this gives it the long time.
    bool written = store.begin("hil") && store.putBytes(key, bytes, HIL_PAGE_SIZE) == HIL_PAGE_SIZE;
    store.end();
    return written;
}

#if CONFIG_FREERTOS_UNICORE
// HilRig.h gives the sketch's loop() this name. If it was not included there, that loop() is used.
extern "C" void hil_sketch_loop() __attribute__((weak));

HIL_DEFAULT void loop()
{
    // The idle task no longer gets a turn, and so can't feed the task watchdog.
#if CONFIG_ESP_TASK_WDT_CHECK_IDLE_TASK_CPU0 && ESP_IDF_VERSION_MAJOR >= 5
    esp_task_wdt_deinit();
#elif CONFIG_ESP_TASK_WDT_CHECK_IDLE_TASK_CPU0
    disableCore0WDT();
#endif
    for (;;)
        hil_sketch_loop();
}
#endif
#endif
