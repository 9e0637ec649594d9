fuzz_targets += {
  'bus': [files('bus.c'), wire_dep, 'bus-seeds', 50000],
  'document': [files('document.c'), wire_dep, 'document-seeds', 20000],
  'keys': [files('keys.c'), wire_dep, 'keys-seeds'],
}
