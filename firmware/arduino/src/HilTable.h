// What a sketch puts in its hil_rig, with or without a table compiled in. Include this after
// hil_table.h, if there is one. A table in flash gets the room of the features that it lacks.
#ifndef HIL_TABLE_CHOICES_H
#define HIL_TABLE_CHOICES_H

#include "hil.h"

#ifdef HIL_TABLE_SIZE
#define HIL_TABLE hil_table
#else
#define HIL_TABLE nullptr
#define HIL_TABLE_SIZE 0
#endif

#if HIL_TABLE_SIZE && !defined(HIL_TABLE_IS_SHIELD)
#define HIL_SHIELD_IF_USED nullptr
#else
#define HIL_SHIELD_IF_USED &HIL_SHIELD
#endif

#if HIL_TABLE_SIZE && !defined(HIL_TABLE_IS_PERIODIC)
#define HIL_PERIODIC_IF_USED nullptr
#else
#define HIL_PERIODIC_IF_USED &HIL_PERIODIC
#endif

#if HIL_TABLE_SIZE && !defined(HIL_TABLE_HAS_MODES)
#define HIL_MODES_IF_USED nullptr
#else
#define HIL_MODES_IF_USED &HIL_MODES
#endif

#if HIL_TABLE_SIZE && !defined(HIL_TABLE_IS_LAW)
#define HIL_LAW_IF_USED nullptr
#else
#define HIL_LAW_IF_USED &HIL_LAW
#endif

#endif
