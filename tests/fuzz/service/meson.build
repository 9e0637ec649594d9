fuzz_targets += {
  'control': [files('control.c'), service_dep, 'requests', 1000],
  'saved_state': [files('state.c'), service_dep, 'states'],
}
