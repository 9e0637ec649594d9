fuzz_targets += {
  'map_file': [files('map_file.c'), store_dep, 'seeds/file'],
  'map_record': [files('map_record.c'), store_dep, 'seeds/record', 1000],
  'map_tile': [files('map_tile.c'), store_dep, 'seeds/tile'],
}
