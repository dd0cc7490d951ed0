"""What every service has: settings, tokens, TLS, a bounded queue, logs, metrics and a graceful stop."""
