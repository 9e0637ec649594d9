/* The fleet in Prometheus's text format. */
#pragma once

#include <stdio.h>

#include "client/mflctl/web/fleet.h"

void metrics_write(struct fleet *fleet, FILE *out);
