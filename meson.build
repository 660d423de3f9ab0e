project(
  'sklearn-qbrp',
  'c',
  version: '0.3.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11,c11'],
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
