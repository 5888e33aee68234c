#include "HilRig.h"

#include <avr/eeprom.h>

static_assert(HIL_WINDOW < SERIAL_RX_BUFFER_SIZE, "Serial would overrun: lower HIL_WINDOW.");

void hilBegin(const hil_rig &rig)
{
    Serial.begin(115200);
    while (!hil_start(&rig)) {
        Serial.println(F("The sketch's hil_rig breaks a rule of hil.h."));
        delay(500);
    }
}

int hil_port_receive()
{
    return Serial.read();
}

// Only so much is queued as leaves within HIL_GUARD_US, so sending never interrupts a tick.
bool hil_port_send(uint8_t byte)
{
    const int MOST_QUEUED = 8;
    return Serial.availableForWrite() >= SERIAL_TX_BUFFER_SIZE - MOST_QUEUED &&
           Serial.write(byte) == 1;
}

uint32_t hil_port_clock_us()
{
    return micros();
}

uint8_t hil_port_load(uint32_t address)
{
    return eeprom_read_byte(reinterpret_cast<const uint8_t *>(address));
}

void hil_port_store(uint32_t address, uint8_t byte)
{
    eeprom_write_byte(reinterpret_cast<uint8_t *>(address), byte);
    eeprom_busy_wait();
}
