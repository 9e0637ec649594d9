subdir('libmfl')
subdir('mflctl')

# Meson's Python module would choose a folder under /usr/local that Debian's Python does not search.
python_dir = 'lib/python3/dist-packages'
python = find_program('/usr/bin/python3', 'python3')
foreach folder : run_command(python, '-c', 'import site; print(*site.getsitepackages())', check: true).stdout().split()
  if folder.startswith(get_option('prefix') / 'lib') and get_option('prefix') != '/usr'
    python_dir = folder
  endif
endforeach
install_subdir('python/mfl', install_dir: python_dir, exclude_directories: ['__pycache__', '_ros/__pycache__'])
install_data('python/examples/locate.py', install_dir: get_option('datadir') / 'doc/mfld/examples')

# Laid out so that ROS 1 finds the package by its manifest, and ROS 2 by the index.
ros_dir = get_option('datadir') / 'mfld_ros'
install_data('ros/package.xml', install_dir: ros_dir)
install_subdir('ros/launch', install_dir: ros_dir, exclude_directories: '__pycache__')
install_subdir('ros/ros1', install_dir: ros_dir)
configure_file(output: 'mfld_ros', command: ['touch', '@OUTPUT@'],
  install_dir: get_option('datadir') / 'ament_index/resource_index/packages')
