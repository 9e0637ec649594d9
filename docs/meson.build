install_subdir('.', install_dir: get_option('datadir') / 'doc/mfld', strip_directory: true,
  exclude_directories: 'man', exclude_files: 'meson.build')
meson.add_install_script('man/install-linked', get_option('datadir') / 'doc/mfld')

if meson.can_run_host_binaries()
  generate = find_program('man/generate')
  run_target('update-commands', command: ['sh', '-c', '"$@" >"$0"',
    meson.current_source_dir() / 'commands.md', generate, 'commands.md', mflctl, mfld])

  if find_program('lowdown', required: false).found()
    foreach page, source : {'mflctl.1': mflctl, 'mfld.8': mfld, 'mfld.conf.5': files('configuration.md')}
      custom_target(page, output: page, capture: true, command: [generate, page, source, meson.project_version()],
        depend_files: ['man' / page + '.md', 'man/conventions.md', 'man/see-also.md'],
        install: true, install_dir: get_option('mandir') / 'man' + page.split('.')[-1])
    endforeach
  else
    warning('without lowdown there will be no man pages')
  endif
endif
