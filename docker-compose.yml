# STOPBOX_API_KEYS=your-key docker compose up --build --scale worker=2

x-stopbox: &stopbox
  build:
    context: .
    args:
      CPU: "${STOPBOX_CPU:-host}"
  init: true
  read_only: true
  tmpfs:
    - /tmp
  restart: unless-stopped
  stop_grace_period: 35s # STOPBOX_DRAIN_SECONDS, and time to hand a job back
  depends_on:
    redis:
      condition: service_healthy
  environment: # A name with no value comes from your shell or your .env file, if it is set there.
    STOPBOX_REDIS_URL: "${STOPBOX_REDIS_URL:-redis://redis:6379}"
    STOPBOX_API_KEYS: # Without it the API says so, and does not start.
    STOPBOX_ALLOW_NO_KEYS:
    STOPBOX_MAX_BODY_MB:
    STOPBOX_MAX_QUEUED:
    STOPBOX_MAX_QUEUED_BOOKS:
    STOPBOX_POLICY_CACHE_MB:
    STOPBOX_RETENTION_DAYS:
    STOPBOX_POLICY_RETENTION_DAYS:
    STOPBOX_THREADS:
    STOPBOX_JOB_SECONDS:
    STOPBOX_JOB_MEMORY_MB:
    STOPBOX_LEASE_SECONDS:
    STOPBOX_DRAIN_SECONDS:
    STOPBOX_SHUTDOWN_DELAY_SECONDS:
    STOPBOX_WORKER_NICE:
    STOPBOX_LOG_LEVEL:
    STOPBOX_LOG_FORMAT:

services:
  api:
    <<: *stopbox
    command: ["serve", "--workers", "0"]
    ports:
      - "${STOPBOX_PORT:-8000}:8000"

  worker: &worker
    <<: *stopbox
    command: ["worker"]
    healthcheck:
      disable: true # The image's check asks the API. /readyz counts the live workers.

  short-worker:
    <<: *worker
    command: ["worker", "--queue", "short"]

  redis:
    image: redis:8-alpine
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --save
      - ""
      - --maxmemory
      - "${STOPBOX_STORE_MEMORY_MB:-0}mb"
    restart: unless-stopped
    volumes:
      - store:/data
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 60

volumes:
  store:
