unit_tests += {
  'pool': [files('test_pool.c'), service_dep],
  'service_queue': [files('test_queue.c'), service_dep],
  'service_stretches': [files('test_stretches.c'), service_dep],
  'service_transfers': [files('test_transfers.c'), service_dep],
}
