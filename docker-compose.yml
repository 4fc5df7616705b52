# STOPBOX_API_KEYS=your-key docker compose up --build --scale worker=2

x-stopbox: &stopbox
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 35s # STOPBOX_DRAIN_SECONDS, and time to hand a job back
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *stopbox
    command: ["serve", "--workers", "0"]
    environment:
      STOPBOX_REDIS_URL: redis://redis:6379
      STOPBOX_API_KEYS: "${STOPBOX_API_KEYS:?set it to a long random key}"
    ports:
      - "${STOPBOX_PORT:-8000}:8000"

  worker:
    <<: *stopbox
    command: ["worker"]
    environment:
      STOPBOX_REDIS_URL: redis://redis:6379
      STOPBOX_THREADS: "${STOPBOX_THREADS:-}"
    healthcheck:
      disable: true # The image's check asks the API. /readyz counts the live workers.

  redis:
    image: redis:8-alpine
    command: ["redis-server", "--appendonly", "yes", "--appendfsync", "always", "--save", ""]
    restart: unless-stopped
    volumes:
      - store:/data
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 60

volumes:
  store:
