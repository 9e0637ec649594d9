install_data('mfld.conf', 'alerts.yml', install_dir: get_option('datadir') / 'mfld')
install_subdir('rigs', install_dir: get_option('datadir') / 'mfld')
meson.add_install_script('install-config', files('mfld.conf'), config_path)

foreach program : ['mflctl', 'mfld']
  install_data('completion.bash', rename: program, install_dir: get_option('datadir') / 'bash-completion/completions')
endforeach
