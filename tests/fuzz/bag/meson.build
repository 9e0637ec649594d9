# One program, since a file's first bytes choose its reader; the seeds keep each target on its own container.
foreach container : ['ros1', 'mcap', 'db3', 'table']
  fuzz_targets += {'bag_' + container: [files('import.c'), bag_commands_dep, 'seeds' / container, 400]}
endforeach
fuzz_targets += {'bag_message': [files('message.c'), bag_commands_dep, 'seeds/message']}
fuzz_targets += {'bag_definition': [files('definition.c'), bag_commands_dep, 'seeds/definition']}
