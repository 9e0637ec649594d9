/* Deadlines are in clock.h. */
#pragma once

#include "proto/base/clock.h"
