"""Live inputs. Each runs in a thread of its own and puts what it reads into the inbox."""
