fuzz_targets += {'serial': [files('serial.c'), serial_dep, 'seeds']}
