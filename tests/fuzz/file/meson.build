fuzz_targets += {
  'rig': [files('rig.c'), file_dep, 'seeds/rig'],
  'table': [files('table.c'), file_dep, 'seeds/table'],
}
