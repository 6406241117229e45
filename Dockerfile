FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/faultwave \
    && /opt/faultwave/bin/pip install --no-cache-dir --constraint constraints.txt '.[bridge,cluster,files]'

FROM python:3.11-slim
# New volumes take their owner from these folders.
RUN useradd --uid 10001 --create-home faultwave && install -d -o faultwave /data /run/secrets
COPY --from=build /opt/faultwave /opt/faultwave
ENV PATH=/opt/faultwave/bin:$PATH FAULTWAVE_HOST=0.0.0.0 FAULTWAVE_PORT=8000 FAULTWAVE_DATA=/data
USER 10001
WORKDIR /home/faultwave
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["python", "-m", "faultwave_cli.health"]
CMD ["faultwave", "serve"]
