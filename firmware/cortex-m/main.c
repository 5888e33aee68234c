/* The core on a Cortex-M, driving a model motor. Downloads go to RAM, and end with the power. */
#include "board.h"
#include "model_rig.h"

#if __has_include("hil_table.h")
#include "hil_table.h"
#endif

static uint8_t storage[96 * 1024];

uint8_t hil_port_load(uint32_t address)
{
    return storage[address];
}

void hil_port_store(uint32_t address, uint8_t byte)
{
    storage[address] = byte;
}

int main(void)
{
    static hil_rig rig;
    board_start();
    model_describe(&rig);
    rig.storage_size = sizeof storage;
#ifdef HIL_TABLE_SIZE
    rig.table = hil_table;
    rig.table_size = HIL_TABLE_SIZE;
#endif
    if (!hil_start(&rig))
        return 1;
    board_start_watchdog();
    for (;;) {
        /* Only a clock that moves feeds it, since no time-out of the core would come without. */
        if (model_follow(board_clock_us()))
            board_feed_watchdog();
        hil_poll();
    }
}
