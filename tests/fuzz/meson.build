# Each folder adds 'name': [sources, dependencies, folder of seed inputs within its own].
# A slow target adds a fourth item: how many mutations its quick test tries.
fuzz_driver = static_library('fuzz_driver', 'driver.c', dependencies: base_dep)
fuzz_main_dep = (get_option('fuzz') ? declare_dependency(link_args: '-fsanitize=fuzzer')
                                    : declare_dependency(link_with: fuzz_driver))

foreach area : ['file', 'config', 'wire', 'serial', 'store', 'service', 'bag']
  fuzz_targets = {}
  subdir(area)
  foreach name, parts : fuzz_targets
    seeds = meson.current_source_dir() / area / parts[2]
    target = executable('fuzz_' + name, parts[0], dependencies: [fuzz_main_dep, parts[1], base_dep])
    if get_option('fuzz')
      test(name, find_program('with-libfuzzer'), args: [target, seeds], suite: 'fuzz', timeout: 0)
    else
      test('fuzz_' + name, target, args: [seeds, parts.get(3, 2000).to_string()], suite: 'fuzz', timeout: 300)
    endif
  endforeach
endforeach
