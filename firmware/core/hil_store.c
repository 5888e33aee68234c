/* Storage holds two marks, a check of what may autostart, and one image.
 *
 * A mark is cleared before what it vouches for is touched, and set after that is complete. So a
 * power cut at any write, even one that leaves its byte at any value, finds the old or nothing.
 * One slot is enough for that, and gives a small EEPROM twice the capacity of two. Paged flash
 * keeps no such order within a flush, so there it is the image's CRC that finds the cut. */
#include "hil_store.h"

#include "hil_bytes.h"
#include "hil_image.h"
#include "hil_rig.h"

enum { IMAGE_MARK, AUTOSTART_MARK, AUTOSTART_CHECK, IMAGE_START = AUTOSTART_CHECK + 4 };
enum { SET = 0xA5, CLEAR = 0xFF };

static bool downloading, autostarts;
static uint32_t expected, received;

HIL_DEFAULT bool hil_port_flush(void)
{
    return true;
}

static bool has_storage(void)
{
    return hil_port_rig()->storage_size >= IMAGE_START;
}

static bool marked(uint8_t mark)
{
    return has_storage() && hil_port_load(mark) == SET;
}

/* Skipping a byte that is right already saves time and wear. */
static void write(uint32_t address, uint8_t byte)
{
    if (hil_port_load(address) != byte)
        hil_port_store(address, byte);
}

static void unmark(uint8_t mark)
{
    if (marked(mark))
        write(mark, CLEAR);
}

/* Storage outlives a new upload. The wish must not pass to another image, or to another unit. */
static uint32_t autostart_check(void)
{
    return hil_image.check ^ hil_id_of(hil_port_rig()->serial);
}

void hil_store_load(void)
{
    const hil_rig *rig = hil_port_rig();
    downloading = autostarts = false;
    hil_image_close();
    if (rig->table)
        hil_image_open(0, rig->table_size);
    else if (rig->storage_lasts && marked(IMAGE_MARK))
        hil_image_open(IMAGE_START, hil_store_capacity());

    if (hil_image.length && hil_store_can_autostart() && marked(AUTOSTART_MARK)) {
        uint8_t check[4];
        for (uint8_t i = 0; i < 4; i++)
            check[i] = hil_port_load(AUTOSTART_CHECK + i);
        autostarts = hil_get_u32(check) == autostart_check();
    }
}

uint32_t hil_store_capacity(void)
{
    return has_storage() && !hil_port_rig()->table ? hil_port_rig()->storage_size - IMAGE_START : 0;
}

hil_answer hil_store_begin(uint32_t length)
{
    if (length > hil_store_capacity())
        return HIL_TOO_LARGE;
    if (!hil_store_capacity())
        return HIL_UNSUPPORTED;
    hil_store_set_autostart(false);
    unmark(IMAGE_MARK);
    hil_image_close();
    downloading = true;
    expected = length;
    received = 0;
    return HIL_ACCEPTED;
}

hil_answer hil_store_chunk(uint32_t offset, const uint8_t *bytes, uint8_t count)
{
    if (!downloading)
        return HIL_WRONG_STATE;
    if (offset != received || count > expected - received)
        return HIL_MALFORMED;
    while (count--)
        write(IMAGE_START + received++, *bytes++);
    return HIL_ACCEPTED;
}

hil_answer hil_store_commit(void)
{
    if (!downloading)
        return HIL_WRONG_STATE;
    downloading = false;
    if (received != expected)
        return HIL_BAD_IMAGE;
    hil_answer answer = hil_image_open(IMAGE_START, expected);
    if (answer != HIL_ACCEPTED)
        return answer;
    if (hil_image.length != expected)
        answer = HIL_BAD_IMAGE;
    else if (hil_image.period != hil_plant.period)
        answer = HIL_BAD_PERIOD;
    if (answer == HIL_ACCEPTED) {
        write(IMAGE_MARK, SET);
        /* A flush may mask the interrupts that count a position, so it waits for an autostart. */
        if (!hil_port_relative_origin() && !hil_port_flush())
            answer = HIL_BAD_IMAGE;
    }
    if (answer != HIL_ACCEPTED)
        hil_image_close();
    return answer;
}

void hil_store_abandon(void)
{
    downloading = false;
}

/* A rig that is released by hand has someone there, who sees where it stands. */
bool hil_store_can_autostart(void)
{
    bool has_a_zero = !hil_port_relative_origin() ||
                      (hil_port_released_by_hand() && hil_image.has_law);
    return has_a_zero && has_storage() && hil_port_rig()->storage_lasts;
}

bool hil_store_autostarts(void)
{
    return autostarts;
}

bool hil_store_set_autostart(bool wanted)
{
    bool changes = wanted != autostarts || wanted != marked(AUTOSTART_MARK);
    if (!changes)
        return true;
    unmark(AUTOSTART_MARK);
    if (wanted) {
        uint8_t check[4];
        hil_put_u32(check, autostart_check());
        for (uint8_t i = 0; i < 4; i++)
            write(AUTOSTART_CHECK + i, check[i]);
        write(AUTOSTART_MARK, SET);
    }
    if (!hil_port_flush())
        return false;
    autostarts = wanted;
    return true;
}
