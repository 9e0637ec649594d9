unit_tests += {'draw_accuracy': [files('test_accuracy.c'), draw_dep]}
