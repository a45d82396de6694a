# One image for agents and the coordinator. Build it from the repository's root.
ARG BASE_IMAGE=python:3.12-slim
FROM ${BASE_IMAGE}

COPY . /source
RUN python3 -m venv /opt/abnet \
    && /opt/abnet/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && rm -rf /source

# A new volume takes its owner from the folder that it is mounted on.
RUN for folder in coordinator operator $(seq -f agents/agent%g 0 7); do mkdir -p /network/$folder; done \
    && chown -R 10001:10001 /network

ENV PATH=/opt/abnet/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
ENTRYPOINT ["abnet"]
