#!/bin/sh
# The major version of this macOS. It is a script because cibuildwheel cannot parse a pipe.
version=$(sw_vers -productVersion)
echo "${version%%.*}.0"
