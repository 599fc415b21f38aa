"""From other people's arrays to bursts: joining, cutting and converting them."""
