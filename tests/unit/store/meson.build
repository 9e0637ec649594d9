unit_tests += {
  'store_versions': [files('test_versions.c'), store_dep],
  'store_damage': [files('test_damage.c'), store_dep],
  'store_interruption': [files('test_interruption.c'), store_dep],
}
