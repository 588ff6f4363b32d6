"""Bundle all of fastunli, much of which is imported by name when it is first needed."""

from PyInstaller.utils.hooks import collect_data_files, collect_submodules

hiddenimports = collect_submodules("fastunli", filter=lambda name: "_pyinstaller" not in name)
hiddenimports += ["scipy.linalg.cython_lapack"]
datas = collect_data_files("fastunli", subdir="_data")
# The compile cache is named after the source, so without that every run would compile anew.
module_collection_mode = "pyz+py"
