config_path = get_option('prefix') / get_option('sysconfdir') / 'mfld/mfld.conf'

# systemd and udev look in lib, whatever libdir is.
configure_file(input: 'mfld.service.in', output: 'mfld.service', install_dir: 'lib/systemd/system',
  configuration: {'MFLD': get_option('prefix') / get_option('bindir') / 'mfld', 'CONFIG': config_path})
configure_file(input: 'mfld-web.service.in', output: 'mfld-web.service', install_dir: 'lib/systemd/system',
  configuration: {'MFLCTL': get_option('prefix') / get_option('bindir') / 'mflctl', 'CONFIG': config_path})
install_data('mfld.sysusers', rename: 'mfld.conf', install_dir: 'lib/sysusers.d')
install_data('70-mfld.rules', install_dir: 'lib/udev/rules.d')
install_data('mfld.tmpfiles', rename: 'mfld.conf', install_dir: 'lib/tmpfiles.d')
configure_file(input: 'mfld-heal.service.in', output: 'mfld-heal.service', install_dir: 'lib/systemd/system',
  configuration: {'MFLCTL': get_option('prefix') / get_option('bindir') / 'mflctl',
    'FOLDER': get_option('prefix') / get_option('sysconfdir') / 'mfld'})
install_data('mfld-heal.timer', install_dir: 'lib/systemd/system')
