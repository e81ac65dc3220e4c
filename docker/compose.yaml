# Needs docker/.env with DB_PASSWORD (letters and digits) and PREFECT_LOGIN (user:password), and a folder
# docker/data that user 1000 can write. Ports are published on loopback only: MLflow has no login.
name: previsa

x-previsa: &previsa
  build:
    context: ..
    dockerfile: docker/Dockerfile
  restart: unless-stopped

x-patience: &patience
  interval: 15s
  timeout: 10s
  start_period: 180s

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: previsa
      POSTGRES_PASSWORD: ${DB_PASSWORD:?set it in docker/.env}
    ports: ["127.0.0.1:5432:5432"]
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro
    healthcheck:
      <<: *patience
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432"]

  prefect:
    <<: *previsa
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://previsa:${DB_PASSWORD}@postgres:5432/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_LOGIN:?set it in docker/.env}
      PREFECT_SERVER_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /data/ui
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
      DO_NOT_TRACK: "true"
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:4200/api/health')"]

  mlflow:
    <<: *previsa
    command: [mlflow, server, --host, 0.0.0.0, --port, "5000", --workers, "1"]
    environment:
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg://previsa:${DB_PASSWORD}@postgres:5432/mlflow
      MLFLOW_ARTIFACTS_DESTINATION: /data/artifacts
      MLFLOW_SERVER_ALLOWED_HOSTS: mlflow:5000,127.0.0.1:5000,localhost:5000
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
      MLFLOW_DISABLE_TELEMETRY: "true"
      MLFLOW_MODEL_CATALOG_URI: ""
    ports: ["127.0.0.1:5000:5000"]
    volumes: ["mlflow:/data"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:5000/health')"]

  worker:
    <<: *previsa
    command: [previsa, serve]
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      PREVISA_AUTH: ${PREFECT_LOGIN}
      MLFLOW_TRACKING_URI: http://mlflow:5000
      PREVISA_MLFLOW_UI: http://127.0.0.1:5000
      PREVISA_PUBLISH_TO: postgresql://previsa:${DB_PASSWORD}@postgres:5432/forecasts
    volumes: ["./data:/data"]
    stop_grace_period: 60s
    depends_on:
      prefect: { condition: service_healthy }
      mlflow: { condition: service_healthy }

volumes:
  postgres:
  mlflow:
