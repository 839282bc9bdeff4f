# conda env create -f environment.yml && conda activate lrfhss-core && make
name: lrfhss-core
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.15
  - make
  - pip
  - python-build=1.6.1
  - distributed=2026.8.0
  - hypothesis=6.170.1
  - ipykernel=7.4.0
  - ipywidgets=8.1.9
  - jupyterlab=4.6.4
  - llvmlite=0.50.0
  - matplotlib-base=3.11.2
  - mypy=2.3.0
  - nbformat=5.11.1
  - nbval=0.11.0
  - numba=0.68.0
  - numpy=2.4.6
  - openpyxl=3.1.5
  - pandas=3.0.6
  - pandas-stubs=3.0.0.260204
  - papermill=2.7.0
  - psutil=7.2.2
  - pytest=9.1.1
  - pytest-xdist=3.8.0
  - ruff=0.16.9
  - scipy=1.17.1
  - seaborn-base=0.13.2
  - selenium=4.51.0
  - sgp4=2.27
  - skyfield=1.55
  - tqdm=4.70.1
  - pip:
      - lrfhss==1.0.1
      - sigmf==1.14.0
      - --editable .
