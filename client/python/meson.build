# Meson's Python module would choose a folder under /usr/local that Debian's Python does not search.
python_dir = 'lib/python3/dist-packages'
python = find_program('/usr/bin/python3', 'python3')
foreach folder : run_command(python, '-c', 'import site; print(*site.getsitepackages())', check: true).stdout().split()
  if folder.startswith(get_option('prefix') / 'lib') and get_option('prefix') != '/usr'
    python_dir = folder
  endif
endforeach

install_data('mfl/__init__.py', 'mfl/_access.py', 'mfl/_control.py', 'mfl/_dial.py', 'mfl/_errors.py',
  'mfl/_gate.py', 'mfl/_lookup.py', 'mfl/_publisher.py', 'mfl/_socket.py', 'mfl/_subscriber.py', 'mfl/py.typed',
  install_dir: python_dir / 'mfl')
install_data('examples/locate.py', install_dir: get_option('datadir') / 'doc/mfld/examples')
install_data('mfl/ros1.py', 'mfl/ros2.py', install_dir: python_dir / 'mfl')
install_subdir('mfl/_ros', install_dir: python_dir / 'mfl', exclude_directories: '__pycache__')
