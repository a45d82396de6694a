# The image of this project's members. Code, data and keys are mounted, and are never in it.
ARG BASE_IMAGE=python:3.12-slim
FROM ${BASE_IMAGE}

COPY .abnet /wheel
RUN python3 -m venv /opt/abnet && /opt/abnet/bin/pip install --no-cache-dir /wheel/*.whl

COPY requirements.txt /opt/abnet/requirements.txt
RUN /opt/abnet/bin/pip install --no-cache-dir --requirement /opt/abnet/requirements.txt

ENV PATH=/opt/abnet/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
ENTRYPOINT ["abnet"]
