# Any Debian-like image with Python 3.11 or later and its venv module will do as the base.
ARG BASE=python:3.11-slim

# A stage of its own, so that other changes to pyproject.toml leave the dependencies cached.
FROM ${BASE} AS requirements
COPY pyproject.toml docker/requirements.py /
RUN mkdir /lists \
    && python3 requirements.py build > /lists/build.txt \
    && python3 requirements.py run > /lists/run.txt

FROM ${BASE} AS dependencies
# 1 takes every package from docker/wheels. The brackets let that folder be absent, provided
# that something else is copied with it.
ARG PIP_NO_INDEX=0
COPY docker/requirements.py docker/wheel[s] /build/
COPY --from=requirements /lists /build/
RUN cd /build \
    && export PIP_FIND_LINKS=/build PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 \
    && python3 -m venv /opt/builder \
    && /opt/builder/bin/pip install --quiet --requirement build.txt \
    && python3 -m venv --without-pip /opt/peeropt \
    && /opt/builder/bin/pip --python /opt/peeropt/bin/python \
        install --quiet --no-compile --requirement run.txt \
    && cd /opt/peeropt/lib/python3*/site-packages \
    && find . -type d -name tests -prune -exec rm -r {} + \
    && rm -rf /build pyarrow/include pyarrow/src pyarrow/*flight*.so* \
    && python3 -m compileall -q -j 0 "$PWD"

FROM dependencies AS package
COPY . /source
RUN export PATH=/opt/builder/bin:$PATH && cd /source \
    && pip wheel --quiet --no-index --no-deps --no-build-isolation --wheel-dir /tmp . \
    && pip --python /opt/peeropt/bin/python \
        install --quiet --no-index --no-deps --prefix /staged /tmp/peeropt-*.whl \
    && install -m 755 docker/coordinate.sh /staged/bin/peeropt-coordinate \
    && install -m 755 docker/healthy.sh /staged/bin/peeropt-healthy \
    && sed -i 's/\r$//' /staged/bin/peeropt-coordinate /staged/bin/peeropt-healthy \
    && cp -r client/peeropt/datasets /staged/demo \
    && chmod -R a+rX /staged

FROM ${BASE}
# The slim image ships no bytecode, and a process that is not root could not keep what it compiles.
RUN useradd --uid 10001 --no-log-init --home-dir /work peeropt \
    && install -d -o peeropt -g peeropt /work /runs \
    && python3 -m compileall -q -x '/(tests?|lib2to3|idlelib|site-packages)/' \
        "$(python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"
ENV PATH=/opt/peeropt/bin:$PATH PYTHONUNBUFFERED=1 PEEROPT_HEARTBEAT=/tmp/heartbeat
WORKDIR /work
USER 10001:10001
HEALTHCHECK --interval=10s --timeout=10s --start-period=60s CMD ["peeropt-healthy"]
# Once this is set, `docker kill` with a signal other than it or KILL leaves the restart policy on.
STOPSIGNAL SIGTERM
ENTRYPOINT ["peeropt"]
CMD ["--help"]
COPY --from=dependencies /opt/peeropt /opt/peeropt
# Last, so that a change of the source rebuilds one small layer.
COPY --from=package /staged /opt/peeropt
