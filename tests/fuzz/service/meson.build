fuzz_targets += {
  'control': [files('control.c'), service_dep, 'requests', 400],
  'saved_state': [files('state.c'), service_dep, 'states'],
}
