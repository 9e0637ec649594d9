unit_tests += {
  'bag_mcap': [files('test_mcap.c'), bag_commands_dep],
  'bag_message': [files('test_message.c'), bag_commands_dep],
  'bag_spool': [files('test_spool.c'), bag_commands_dep],
  'bag_tf': [files('test_tf.c'), bag_commands_dep],
}
