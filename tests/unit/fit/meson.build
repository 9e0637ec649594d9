unit_tests += {
  'fit_field': [files('test_field.c'), fit_dep],
  'fit_floor': [files('test_floor.c'), fit_dep],
}
