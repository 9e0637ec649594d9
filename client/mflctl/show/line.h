/* Sentences on stdout that hold other people's text. */
#pragma once

/* Escapes the whole line, and ends it. */
__attribute__((format(printf, 1, 2))) void show_line(const char *format, ...);
