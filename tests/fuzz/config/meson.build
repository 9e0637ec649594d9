fuzz_targets += {'config': [files('fuzz_config.c'), config_dep, 'seeds']}
