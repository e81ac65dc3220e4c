# From the repository's root: docker build -f docker/Dockerfile -t previsa .
FROM python:3.11-slim

# LightGBM needs libgomp; tini reaps the processes of killed runs.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libgomp1 tini \
    && rm -rf /var/lib/apt/lists/*

COPY . /source
RUN pip install --no-cache-dir -c /source/constraints.txt "/source[dask,postgres,s3]"

RUN useradd --create-home --uid 1000 previsa && install -d -o previsa -g previsa /data
USER 1000
WORKDIR /data
VOLUME /data

# A container's loopback cannot be published, so `previsa serve` starts only once PREVISA_AUTH is set.
ENV PREVISA_HOST=0.0.0.0
EXPOSE 4200
HEALTHCHECK --interval=60s --timeout=30s --start-period=180s CMD ["previsa", "serve", "--check"]
ENTRYPOINT ["tini", "--"]
CMD ["previsa", "serve"]
