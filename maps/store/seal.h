/* SQLite does not notice a changed byte inside a value, so each JSON record is stored beside its digest. */
#pragma once

#include "maps/store/database.h"

/* The record in a row that starts with the columns seal and record, or NULL if they disagree. */
json_t *mfl_unseal(sqlite3_stmt *row);
/* Runs an insertion with the record bound to :seal and :record. */
int mfl_insert_sealed(struct mfl_store *store, sqlite3_stmt *insert, const json_t *record, struct mfl_err *err);
