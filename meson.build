project(
  'sklearn-qbrp',
  'c',
  version: '0.4.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: [
    'buildtype=release',
    'c_std=gnu11,c11',
    # One wheel serves every Python but the free-threaded ones, which have no stable ABI.
    'python.allow_limited_api=' + run_command(
      find_program('python', 'python3'),
      '-c',
      'import sysconfig; print(str(not sysconfig.get_config_var("Py_GIL_DISABLED")).lower())',
      check: true,
    ).stdout().strip(),
  ],
)

cc = meson.get_compiler('c')
if not cc.compiles('typedef float v __attribute__((vector_size(16)));')
  error('The kernels use vector extensions. Build with GCC, Clang or clang-cl.')
endif
py = import('python').find_installation(pure: false)

# Python leaves caches in a checkout. Meson excludes folders by path, and has no patterns.
caches = run_command(
  py,
  '-c',
  'import glob, sys; print(*glob.glob("**/__pycache__", root_dir=sys.argv[1], recursive=True))',
  meson.current_source_dir() / 'sklearn_qbrp',
  check: true,
).stdout().split()
install_subdir(
  'sklearn_qbrp',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: caches,
)
subdir('sklearn_qbrp/_kernels')
