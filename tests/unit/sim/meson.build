unit_tests += {'sim': [files('test_sim.c'), simulator_dep]}
