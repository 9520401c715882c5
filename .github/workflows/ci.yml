# Only calls our scripts, which install all that they need, so that it checks what a user would get.
name: CI
on: [push, pull_request]
permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        image: ["debian:12", "debian:13", "ubuntu:22.04", "ubuntu:24.04"]
    container:
      image: ${{ matrix.image }}
      options: --init
    env:
      LANG: C.UTF-8
    steps:
      - uses: actions/checkout@v4
      - run: ./gr-crmoop loopback
      - run: .ci/run
      - if: failure()
        run: cat setup.log
