/* What an exported file has in place of the firmware's own arithmetic, storage and rig.
 * A definition here replaces the one of the same name in firmware/core. */

typedef union {
    uint32_t bits;
    float value;
} hil_word;

static float hil_float_of(uint32_t bits)
{
    hil_word both;
    both.bits = bits;
    return both.value;
}

static uint32_t hil_bits_of(float value)
{
    hil_word both;
    both.value = value;
    return both.bits;
}

/* Each of these rounds once, to float32. The volatile keeps a compiler from fusing or reordering
 * operations, and from keeping more digits, whatever its options. */
static float hil_times(float a, float b)
{
    volatile float product = a * b;
    return product;
}

static float hil_plus(float a, float b)
{
    volatile float sum = a + b;
    return sum;
}

static float hil_minus(float a, float b)
{
    volatile float difference = a - b;
    return difference;
}

/* The checksum ends the image, so a whole word can be read wherever any other field starts. */
static uint8_t hil_byte_at(hil_index at)
{
    return (uint8_t)hil_word_at(at);
}

/* An entry of a table in the image, which packs each into the same few bits. */
static hil_index hil_entry(const hil_packed *table, hil_index index)
{
    if (index >= table->count)
        return HIL_NOTHING;
    uint32_t place = (uint32_t)index * table->bits;
    uint32_t bits = hil_word_at((hil_index)(table->start + place / 8)) >> place % 8;
    return (hil_index)(bits & (((uint32_t)1 << table->bits) - 1));
}

/* The first of the sorted entries from `first` up to `end` that is above `value`, or else `end`. */
static hil_index hil_first_above(const hil_packed *table, hil_index first, hil_index end,
                                 uint16_t value)
{
    while (first < end) {
        hil_index middle = first + (end - first) / 2;
        if (hil_entry(table, middle) <= value)
            first = middle + 1;
        else
            end = middle;
    }
    return first;
}

static bool hil_was_reset;

void hil_reset(void)
{
    hil_executor_reset();
    hil_was_reset = true;
}

int hil_step(const float *x, float *u)
{
    float detail[HIL_INPUTS]; /* What the firmware would report of this step. */
    if (!hil_was_reset)
        hil_reset();
    if (hil_image.shields)
        hil_take_wanted(u);
    int outcome = hil_executor_tick(x, u, detail);
    if (hil_image.has_law)
        hil_executor_applied();
    return outcome;
}

/* The input that the caller's own controller asks for. */
static float hil_wanted[HIL_INPUTS];

static void hil_take_wanted(const float *u)
{
    for (uint8_t i = 0; i < HIL_INPUTS; i++)
        hil_wanted[i] = u[i];
}

static void hil_port_propose(const float *x, bool first, float *u)
{
    for (uint8_t i = 0; i < HIL_INPUTS; i++)
        u[i] = hil_wanted[i];
}

static bool hil_within_reach(uint8_t state, float set_point)
{
    return law__between(set_point, law__STATES + state * law__STATE_BYTES + law__SET_POINT_RANGE);
}
