// What the library needs of a family of boards. Each family_*.cpp supplies it for one family.
#ifndef HIL_FAMILY_H
#define HIL_FAMILY_H

#define HIL_INSIDE_LIBRARY
#include "HilRig.h"

namespace hil_family {

const uint32_t WATCHDOG_MS = 150;

// Start the chip's watchdog, for about WATCHDOG_MS. The reset that it causes must free every pin.
void startWatchdog();
void feedWatchdog();

// True if a write to Serial would wait, although availableForWrite() says that there is room.
// A family may leave this out.
bool serialIsBusy();

#ifdef HIL_PAGE_SIZE
// Read or replace one of the pages that make up HIL_STORAGE_SIZE. A page that was never written
// may read as anything. A write keeps the watchdog from biting, and says whether it worked.
void readPage(uint8_t page, uint8_t *bytes);
bool writePage(uint8_t page, const uint8_t *bytes);
#endif

} // namespace hil_family

#endif
