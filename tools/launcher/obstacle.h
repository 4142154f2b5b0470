/* Why the loader would not preload the library into a program. */
#ifndef TIERALLOC_TOOLS_LAUNCHER_OBSTACLE_H
#define TIERALLOC_TOOLS_LAUNCHER_OBSTACLE_H

/* Words such as "is setuid", or NULL if no obstacle is seen. `command` is as execvp takes it. */
const char *find_obstacle(const char *command);

#endif
